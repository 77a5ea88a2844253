# The river. Every call takes the same description. Ids are unique across all objects.
reservoirs:
  - {id: Lake, min_volume_mm3: 5, max_volume_mm3: 100}
  - {id: Pond, max_volume_mm3: 2}

plants:
  - id: Upper
    source: Lake
    destination: Pond
    delay: 1h30min  # The water's travel time
    units:
      - id: Upper G1
        start_cost: 200
        min_up_time: 2h
        curves:
          - points:  # The first point is the lowest stable load
              - {discharge_m3s: 20, power_mw: 16}
              - {discharge_m3s: 40, power_mw: 36}
              - {discharge_m3s: 50, power_mw: 43.2}
  - id: Lower
    source: Pond  # With no destination, the water leaves the system
    units:
      - id: Lower G1
        start_cost: 80
        curves:
          - points:
              - {discharge_m3s: 15, power_mw: 4.5}
              - {discharge_m3s: 45, power_mw: 15.3}
              - {discharge_m3s: 60, power_mw: 19.5}

# Water leaves a reservoir only by the ways listed, so give each one a spillway or a gate.
waterways:
  - {id: Lake spillway, source: Lake, destination: Pond, kind: spillway}
  - {id: Pond gate, source: Pond, kind: gate}

limits:
  - {id: Fish flow, objects: [Pond gate], quantity: flow, min: 2}
