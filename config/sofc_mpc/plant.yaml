# The stack of sofc, with the changes in demand closer together.
format: 1
extends: ../sofc/plant.yaml
events:
  - {at: 20min, set: {demand: 0.2}, note: the demand falls to 0.2 W/cm2}
  - {at: 40min, set: {demand: 0.4}, note: the demand returns to 0.4 W/cm2}
