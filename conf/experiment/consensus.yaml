# @package _global_
experiment: consensus
_target_: oadm.experiments.consensus.run
plot: {script: consensus}
n: 50
rows: 32768
alpha: 0.005
shards: 4
sync_every: 512
split: sorted # by label, or shuffled
syncs: 100
toy: [rows=512, n=8, "shards=1,4", sync_every=128, syncs=10]

hydra:
  sweeper:
    params:
      split: shuffled,sorted
      shards: 1,4,16,64
      sync_every: 64,512,4096
