Creator "a text editor"
graph
[
  label "Rhine"
  node [ id 0 label "K&#246;ln" Latitude 50.94 Longitude 6.96 ]
  node [ id 1 label "Liège" Latitude 50.63 Longitude 5.57 ]
  node [ id 2 label "Z&uuml;rich" Latitude 47.37 Longitude 8.54 ]
  node [ id 3 label "Le Havre" Latitude 49.49 Longitude 0.11 ]
  node [ id 10 label "Zürich" hyperedge 1 ]
  # two lines between the same cities
  edge [ source 0 target 1 LinkSpeed "1" LinkSpeedRaw 1000000000.0 weight 1 ]
  edge [ source 1 target 0 LinkSpeedRaw 1.5E9 weight 2.5 ]
  edge [ source 1 target 3 value 1 ]
  edge [ source 3 target 2 weight 1 LinkLabel "[leased]" ]
  edge [ source 2 target 0 weight 1 ]
  edge [ source 2 target 10 weight 1 ]
]
