# The experiment of "Multimedia Object Placement for Hybrid Transparent Data Replication", from its Table 1.
# docs/placement.md lists what the paper leaves open, and what was chosen here.
random_nodes: { trees: 8, wan: 200, man: 200, wan_delay: 1.5s, man_delay: 0.7s }
catalogue: { objects: 1000, servers: 100, mean_bytes: 6KB, pareto: 2 }
graph:
  transcode_rate: 50KB/s
  versions:
    - { name: a1, size: 100%, makes: [a2, a3, a4, a5] }
    - { name: a2, size: 80%, makes: [a3, a4, a5] }
    - { name: a3, size: 60%, makes: [a4, a5] }
    - { name: a4, size: 40%, makes: [a5] }
    - { name: a5, size: 20% }
traffic: { requests: 100000, per_second: 1000, zipf: 0.7 }
warm_up: 50%
cache_sizes: [0.04%, 0.2%, 1%, 4%, 15%]
policies: [none, same-version, most-referenced, random, optimal-version, rendition]
placement: { solver: path, origin_cost: 0 }
