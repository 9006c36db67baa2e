# Matches `cvsap lab fattree:4` and `mn --custom topologies/custom.py --topo fattree`.
version: 1
defaults: {link_cost: 1, link_capacity_mbps: 1000, site_cost: 1, site_capacity: 4}
switches:
- switch: 1
  name: edge1
  position: [0.5, 0]
- switch: 2
  name: edge2
  position: [1.5, 0]
- switch: 3
  name: edge3
  position: [2.5, 0]
- switch: 4
  name: edge4
  position: [3.5, 0]
- switch: 5
  name: edge5
  position: [4.5, 0]
- switch: 6
  name: edge6
  position: [5.5, 0]
- switch: 7
  name: edge7
  position: [6.5, 0]
- switch: 8
  name: edge8
  position: [7.5, 0]
- switch: 9
  name: agg1
  position: [0.5, 2]
- switch: 10
  name: agg2
  position: [1.5, 2]
- switch: 11
  name: agg3
  position: [2.5, 2]
- switch: 12
  name: agg4
  position: [3.5, 2]
- switch: 13
  name: agg5
  position: [4.5, 2]
- switch: 14
  name: agg6
  position: [5.5, 2]
- switch: 15
  name: agg7
  position: [6.5, 2]
- switch: 16
  name: agg8
  position: [7.5, 2]
- switch: 17
  name: core1
  position: [1.0, 4]
- switch: 18
  name: core2
  position: [3.0, 4]
- switch: 19
  name: core3
  position: [5.0, 4]
- switch: 20
  name: core4
  position: [7.0, 4]
links:
- {from: 1, to: 9, from_port: 3, to_port: 1}
- {from: 9, to: 17, from_port: 2, to_port: 1}
- {from: 2, to: 9, from_port: 3, to_port: 3}
- {from: 9, to: 18, from_port: 4, to_port: 1}
- {from: 1, to: 10, from_port: 4, to_port: 1}
- {from: 10, to: 19, from_port: 2, to_port: 1}
- {from: 2, to: 10, from_port: 4, to_port: 3}
- {from: 10, to: 20, from_port: 4, to_port: 1}
- {from: 3, to: 11, from_port: 3, to_port: 1}
- {from: 11, to: 17, from_port: 2, to_port: 2}
- {from: 4, to: 11, from_port: 3, to_port: 3}
- {from: 11, to: 18, from_port: 4, to_port: 2}
- {from: 3, to: 12, from_port: 4, to_port: 1}
- {from: 12, to: 19, from_port: 2, to_port: 2}
- {from: 4, to: 12, from_port: 4, to_port: 3}
- {from: 12, to: 20, from_port: 4, to_port: 2}
- {from: 5, to: 13, from_port: 3, to_port: 1}
- {from: 13, to: 17, from_port: 2, to_port: 3}
- {from: 6, to: 13, from_port: 3, to_port: 3}
- {from: 13, to: 18, from_port: 4, to_port: 3}
- {from: 5, to: 14, from_port: 4, to_port: 1}
- {from: 14, to: 19, from_port: 2, to_port: 3}
- {from: 6, to: 14, from_port: 4, to_port: 3}
- {from: 14, to: 20, from_port: 4, to_port: 3}
- {from: 7, to: 15, from_port: 3, to_port: 1}
- {from: 15, to: 17, from_port: 2, to_port: 4}
- {from: 8, to: 15, from_port: 3, to_port: 3}
- {from: 15, to: 18, from_port: 4, to_port: 4}
- {from: 7, to: 16, from_port: 4, to_port: 1}
- {from: 16, to: 19, from_port: 2, to_port: 4}
- {from: 8, to: 16, from_port: 4, to_port: 3}
- {from: 16, to: 20, from_port: 4, to_port: 4}
