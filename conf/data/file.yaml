# oadm run experiment=real_data data=file data.path=table.csv data.target=price
name: file
_target_: oadm.experiments.tables.file
path: ???
target: null # a column; a LIBSVM file has its own
drop: []
structure: lasso # lasso, fused, trend, grid or graph
shape: null # for grid
edges: null # for graph: a file with two columns
loss: squared # squared, logistic or hinge; the last two need two classes
positive: null # with more classes, a list of those to set against the rest
