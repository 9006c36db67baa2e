# Matches `cvsap lab grid:3x3` and `mn --custom topologies/custom.py --topo grid`.
version: 1
defaults: {link_cost: 1, link_capacity_mbps: 100, site_cost: 0.5, site_capacity: 3}
switches:
- switch: 1
  position: [0, 0]
- switch: 2
  position: [1, 0]
- switch: 3
  position: [2, 0]
- switch: 4
  position: [0, -1]
- switch: 5
  position: [1, -1]
- switch: 6
  position: [2, -1]
- switch: 7
  position: [0, -2]
- switch: 8
  position: [1, -2]
- switch: 9
  position: [2, -2]
links:
- {from: 1, to: 2, from_port: 2, to_port: 2}
- {from: 2, to: 3, from_port: 3, to_port: 2}
- {from: 4, to: 5, from_port: 2, to_port: 2}
- {from: 5, to: 6, from_port: 3, to_port: 2}
- {from: 7, to: 8, from_port: 2, to_port: 2}
- {from: 8, to: 9, from_port: 3, to_port: 2}
- {from: 1, to: 4, from_port: 3, to_port: 3}
- {from: 2, to: 5, from_port: 4, to_port: 4}
- {from: 3, to: 6, from_port: 3, to_port: 3}
- {from: 4, to: 7, from_port: 4, to_port: 3}
- {from: 5, to: 8, from_port: 5, to_port: 4}
- {from: 6, to: 9, from_port: 4, to_port: 3}
