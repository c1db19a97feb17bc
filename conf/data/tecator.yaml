name: tecator
_target_: oadm.experiments.tables.tecator
structure: fused
loss: squared
