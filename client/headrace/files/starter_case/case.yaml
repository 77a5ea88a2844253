# Bids for one day. Run it with
#
#   headrace run OptimizeBids case.yaml --xlsx bids.xlsx > reply.json
#
# Add --validate to check it without solving. The river and the prices are made up.
call: OptimizeBids

watercourse: river.yaml

state:
  volumes_mm3: {Lake: 60, Pond: 1.2}  # As the day starts, in millions of cubic metres

horizon:
  start_time: 2026-01-12 00:00  # The day of delivery, on the clock of time_zone
  time_zone: Europe/Oslo
  spans:
    - {step: 1h, day_count: 1}  # The exchange also takes 30min and 15min

tree:
  # Each of the seven days before start_time is a scenario for the price.
  # To use your own download from Nord Pool or ENTSO-E, name it here, and set start_time to the day after its last.
  # `headrace read FILE` shows how a file is read. If it has several areas, add a line such as `column: NO2`.
  # If it is a forecast with a column for each scenario, remove past_days.
  scenarios:
    price_per_mwh:
      file: prices.csv
      past_days: 7
  # What is the same in every scenario. An inflow can be a file too: {file: gauge.csv, scale: 0.4}
  base:
    inflows_m3s: {Lake: 12, Pond: 3}

# What water left at the end is worth. Without this, the plan would empty the lake.
end_value:
  energy_price_per_mwh: 55

# A shortfall is bought at the price plus this, and a surplus sold at the price less it.
imbalance_penalty_per_mwh: 20

options:
  time_limit: 1min
