defaults:
  - oadm

name: oadm_linearized
label: OADM, linearised
colour: "#44AA99"
x_update: linearized
