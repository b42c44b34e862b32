format_version: 1
bits: 3
stages: 4
layers: 5
steps: 600
variety: 0.5
validation_setups: 40
validate_every: 200
