# @package _global_
# The settings that the paper's figures show, under each open reading. docs/paper.md says what they are.
experiment: readings
_target_: oadm.experiments.readings.run
plot: {script: readings}
reading: default # or any of summed, divided, shuffled, rda_rho and kNUMBER, joined by +
figure: convergence
shown: # overrides of each figure's own config, whose seeds are used
  convergence: [every_round_until=1, records=701]
  sparsity: [n=1000, q=0.5, early_records=0]
  total_variation: ["algorithm=oadm,adm,fobos,rda"]
everywhere: [] # and overrides of all three
toy: ["reading=default,summed+shuffled", "everywhere=['n=60','data.N=20','seeds=2','passes=10','rho=1','data.k=5']"]

hydra:
  sweeper:
    params:
      figure: total_variation,sparsity,convergence
      reading: >-
        default,summed,divided,shuffled,rda_rho,k10,k30,k300,k1000,
        summed+divided,summed+shuffled,summed+rda_rho,divided+shuffled,divided+rda_rho,shuffled+rda_rho,
        summed+divided+shuffled,summed+divided+rda_rho,summed+shuffled+rda_rho,divided+shuffled+rda_rho,
        summed+divided+shuffled+rda_rho
