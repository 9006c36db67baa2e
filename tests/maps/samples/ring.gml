graph [
  node [
    id 0
    label "Zürich"
    Longitude 8.54
    Latitude 47.37
  ]
  node [
    id 1
    label "Genève"
    Longitude 6.14
    Latitude 46.2
  ]
  node [
    id 2
    label "São Paulo"
    Longitude -46.63
    Latitude -23.55
  ]
  node [
    id 3
    label "New York"
    Longitude -74.01
    Latitude 40.71
  ]
  edge [ source 0 target 1 cost 224.5 capacity_mbps 10000 ]
  edge [ source 1 target 2 cost 9400 capacity_mbps 2500 ]
  edge [ source 2 target 3 cost 7680.25 capacity_mbps 1000 ]
  edge [ source 3 target 0 cost 6320 capacity_mbps 10000 ]
]
