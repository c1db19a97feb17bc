# @package _global_
# A round is O(n), and one pass beats the double loop. One job, so that nothing disturbs the clock.
experiment: cost
_target_: oadm.experiments.cost.run
plot: {script: cost}
sizes: [1000, 3000, 10000, 30000, 100000]
n: 100
rounds: 2000
weight: 0.01
rho: 1
toy: ["sizes=[50,100]", n=10, rounds=50]
