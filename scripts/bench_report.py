def figures(table): return {}
