# A short run from cold, with room for only a few originals at each node of the default chain.
catalogue: { objects: 300, mean_bytes: 900KB, width: 2048 }
traffic: { requests: 4000, per_second: 40, zipf: 0.8 }
warm_up: 0%
cache_sizes: [0.2%, 1%, 4%]
placement: { interval: 1s }
