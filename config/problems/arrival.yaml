# Both nodes are full when the large version of `hero` passes them. Who keeps it, and in place of what?
#
#     rendition plan config/problems/arrival.yaml --solver cooperative
#     rendition plan config/problems/arrival.yaml --solver en-route
nodes:
  - { name: shield, parent: origin, capacity: 3, link: { latency: 20 } }
  - { name: edge, parent: shield, capacity: 3, link: { latency: 10 } }
objects:
  - name: hero
    versions:
      - { name: large, size: 2, at_origin: true }
      - { name: small, size: 2 }
    transcode: [{ from: large, to: small, cost: 2 }]
    demand:
      - { node: edge, version: large, rate: 6 }
      - { node: edge, version: small, rate: 9 }
    holds: [{ node: edge, version: small }]
  - name: logo
    versions: [{ name: only, size: 1, at_origin: true }]
    demand: [{ node: edge, version: only, rate: 4 }]
    holds: [{ node: edge, version: only }]
  - name: banner
    versions: [{ name: only, size: 3, at_origin: true }]
    demand: [{ node: edge, version: only, rate: 5 }]
    holds: [{ node: shield, version: only }]
arrives: { object: hero, version: large, node: edge }
