time:
  starttime: 2026-01-05 00:00:00
  endtime: 2026-01-05 06:00:00
  timeunit: hour
  timeresolution:
    2026-01-05 00:00:00: 1
model:
  reservoir:
    Høgvatn:
      max_vol: 200
      lrl: 490
      hrl: 510
      vol_head: {ref: 0, x: [0, 200], y: [490, 510]}
      start_head: 500
      flow_descr: {ref: 0, x: [510, 511], y: [0, 300]}
      inflow:
        2026-01-05 00:00:00: 4
        2026-01-05 02:30:00: 8
      energy_value_input: 40
    NO:
      max_vol: 50
      lrl: 280
      hrl: 290
      vol_head: {ref: 0, x: [0, 50], y: [280, 290]}
      start_vol: 25
      water_value_input:
        - {ref: 0, x: [0], y: [1500]}
  plant:
    Høgvatn:
      outlet_line: 300
      main_loss: [1e-4]
      penstock_loss: [9e-4]
  generator:
    G1:
      penstock: 1
      p_min: 40
      p_max: 80
      p_nom: 80
      initial_state: 0
      gen_eff_curve: {ref: 0, x: [0, 100], y: [98, 98]}
      turb_eff_curves:
        - {ref: 180, x: [20, 40, 50], y: [85, 93, 90]}
        - {ref: 220, x: [20, 40, 50], y: [87, 95, 92]}
      startcost:
        2026-01-05 00:00:00: 250
  gate:
    Crest: {}
  market:
    Day_ahead:
      market_type: ENERGY
      max_sale:
        2026-01-05 00:00:00: 9999
      sale_price:
        2026-01-05 00:00:00: 20
        2026-01-05 02:00:00: 90
        2026-01-05 04:00:00: 25
connections:
  - {from: Høgvatn, from_type: reservoir, to: Høgvatn, to_type: plant}
  - {from: Høgvatn, from_type: plant, to: NO}
  - {from: G1, to: Høgvatn, to_type: plant}
  - {from: Høgvatn, from_type: reservoir, to: Crest, connection_type: connection_spill}
  - {from: Crest, to: NO}
commands:
  - start sim 3
