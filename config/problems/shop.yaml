# Two edges under a shield, and an origin that has only originals. Costs are milliseconds and rates are requests a
# second. A `per_byte` of 0.00008 ms is 100 Mbit/s.
#
#     rendition plan config/problems/shop.yaml
nodes:
  - { name: shield, parent: origin, capacity: 200kB, link: { latency: 80ms, per_byte: 0.00008 } }
  - { name: europe, parent: shield, capacity: 180kB, link: { latency: 10ms, per_byte: 0.00002 } }
  - { name: asia, parent: shield, capacity: 60kB, link: { latency: 90ms, per_byte: 0.00004 } }
objects:
  - name: hero
    versions: &versions
      - { name: original, size: 2MB, at_origin: true }
      - { name: w1280, size: 120kB }
      - { name: w640, size: 40kB }
      - { name: w320, size: 12kB }
    transcode: &transcode
      - { from: original, to: w1280, cost: 110ms }
      - { from: original, to: w640, cost: 45ms }
      - { from: original, to: w320, cost: 25ms }
      - { from: w1280, to: w640, cost: 30ms }
      - { from: w1280, to: w320, cost: 15ms }
      - { from: w640, to: w320, cost: 8ms }
    demand:
      - { node: europe, version: w1280, rate: 30 }
      - { node: europe, version: w640, rate: 10 }
      - { node: asia, version: w640, rate: 25 }
      - { node: asia, version: w320, rate: 15 }
  - name: shoes
    versions: *versions
    transcode: *transcode
    demand:
      - { node: europe, version: w1280, rate: 4 }
      - { node: europe, version: w640, rate: 8 }
      - { node: europe, version: w320, rate: 12 }
      - { node: asia, version: w1280, rate: 3 }
      - { node: asia, version: w320, rate: 6 }
  - name: scarf
    versions: *versions
    transcode: *transcode
    # These visitors would take the smaller picture, at a tenth of the price: as bad as waiting 50 ms.
    price: 500ms
    demand:
      - { node: europe, version: w640, rate: 2 }
      - { node: asia, version: w1280, rate: 2, accepts: [{ version: w640, quality: 0.9 }] }
