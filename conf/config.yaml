defaults:
  - _self_
  - plugins
  - data: null
  - algorithm: null
  - experiment: convergence

experiment: ${hydra:runtime.choices.experiment}
seed: 0 # the first seed
seeds: 1 # how many seeds each job runs

# These do not change a result.
name: null # of your own sweep; by default it is made from the overrides
results: results
figures: figures
keep_going: false # true turns a job that raises into a row, and runs the others
toy: [] # each experiment's overrides for --toy
plot:
  script: lines # in scripts/
  overlay: [] # swept keys whose values share an axis
  panels: [] # and those whose values get a panel each
  x: null # for the script `lines`: a column
  y: [] # and the columns to draw against it

hydra:
  mode: MULTIRUN
  searchpath: [pkg://oadm.conf._fallback] # it comes after your own folders
  output_subdir: null
  sweep:
    dir: ${results}/jobs # unless you choose another, a passing folder in here
  job:
    name: oadm
    chdir: false
