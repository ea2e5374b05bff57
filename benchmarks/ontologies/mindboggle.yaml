# Side, lobe and region. The lobes are model-labelled, from the regions' names.
left:
  frontal: [1003, 1012, 1014, 1017, 1018, 1019, 1020, 1024, 1027, 1028]
  parietal: [1008, 1022, 1025, 1029, 1031]
  occipital: [1005, 1011, 1013, 1021]
  temporal: [1006, 1007, 1009, 1015, 1016, 1030, 1034]
  cingulate: [1002, 1010, 1023, 1026]
  insula: [1035]
right:
  frontal: [2003, 2012, 2014, 2017, 2018, 2019, 2020, 2024, 2027, 2028]
  parietal: [2008, 2022, 2025, 2029, 2031]
  occipital: [2005, 2011, 2013, 2021]
  temporal: [2006, 2007, 2009, 2015, 2016, 2030, 2034]
  cingulate: [2002, 2010, 2023, 2026]
  insula: [2035]
