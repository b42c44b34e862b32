format_version: 1
bits: 2
stages: 1
layers: 5
steps: 1600
variety: 0.5
validation_setups: 40
validate_every: 200
