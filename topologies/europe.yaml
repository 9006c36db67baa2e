# Matches `cvsap lab topologies/europe.gml` and `mn --custom topologies/custom.py --topo europe`.
version: 1
defaults: {site_cost: 150, site_capacity: 3}
switches:
- switch: 1
  name: London
  position: [-0.1, 51.5]
- switch: 2
  name: Paris
  position: [2.4, 48.9]
- switch: 3
  name: Amsterdam
  position: [4.9, 52.4]
- switch: 4
  name: Frankfurt
  position: [8.7, 50.1]
- switch: 5
  name: Madrid
  position: [-3.7, 40.4]
- switch: 6
  name: Marseille
  position: [5.4, 43.3]
- switch: 7
  name: Milan
  position: [9.2, 45.5]
- switch: 8
  name: Rome
  position: [12.5, 41.9]
- switch: 9
  name: Vienna
  position: [16.4, 48.2]
- switch: 10
  name: Berlin
  position: [13.4, 52.5]
- switch: 11
  name: Warsaw
  position: [21.0, 52.2]
- switch: 12
  name: Stockholm
  position: [18.1, 59.3]
links:
- {from: 1, to: 2, from_port: 2, to_port: 2, cost: 339.0, capacity_mbps: 100.0, delay_ms: 1.697162}
- {from: 1, to: 3, from_port: 3, to_port: 2, cost: 357.0, capacity_mbps: 100.0, delay_ms: 1.784519}
- {from: 2, to: 4, from_port: 3, to_port: 2, cost: 474.0, capacity_mbps: 100.0, delay_ms: 2.369762}
- {from: 2, to: 5, from_port: 4, to_port: 2, cost: 1060.0, capacity_mbps: 100.0, delay_ms: 5.301843}
- {from: 2, to: 6, from_port: 5, to_port: 2, cost: 664.0, capacity_mbps: 100.0, delay_ms: 3.320622}
- {from: 3, to: 4, from_port: 3, to_port: 3, cost: 368.0, capacity_mbps: 100.0, delay_ms: 1.83907}
- {from: 3, to: 10, from_port: 4, to_port: 2, cost: 576.0, capacity_mbps: 100.0, delay_ms: 2.879019}
- {from: 4, to: 7, from_port: 4, to_port: 2, cost: 513.0, capacity_mbps: 100.0, delay_ms: 2.564274}
- {from: 4, to: 9, from_port: 5, to_port: 2, cost: 598.0, capacity_mbps: 100.0, delay_ms: 2.991023}
- {from: 4, to: 10, from_port: 6, to_port: 3, cost: 422.0, capacity_mbps: 100.0, delay_ms: 2.108712}
- {from: 5, to: 6, from_port: 3, to_port: 3, cost: 819.0, capacity_mbps: 100.0, delay_ms: 4.09622}
- {from: 6, to: 7, from_port: 4, to_port: 3, cost: 388.0, capacity_mbps: 100.0, delay_ms: 1.942443}
- {from: 6, to: 8, from_port: 5, to_port: 2, cost: 601.0, capacity_mbps: 100.0, delay_ms: 3.007061}
- {from: 7, to: 8, from_port: 4, to_port: 3, cost: 480.0, capacity_mbps: 100.0, delay_ms: 2.400642}
- {from: 7, to: 9, from_port: 5, to_port: 3, cost: 624.0, capacity_mbps: 100.0, delay_ms: 3.120426}
- {from: 9, to: 11, from_port: 4, to_port: 2, cost: 552.0, capacity_mbps: 100.0, delay_ms: 2.760268}
- {from: 10, to: 11, from_port: 4, to_port: 3, cost: 517.0, capacity_mbps: 100.0, delay_ms: 2.585214}
- {from: 10, to: 12, from_port: 5, to_port: 2, cost: 810.0, capacity_mbps: 100.0, delay_ms: 4.052099}
- {from: 11, to: 12, from_port: 4, to_port: 3, cost: 810.0, capacity_mbps: 100.0, delay_ms: 4.049388}
