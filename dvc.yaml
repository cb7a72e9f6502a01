# Raw networks -> one notebook for each study -> the scoreboard.
#
# There is no DVC remote: results are committed (`cache: false`). `persist: true` keeps DVC from
# deleting them before a stage runs, so that a failed or interrupted run leaves them whole.
# tests/test_imports.py fails if a study imports code that its stage does not list.
stages:
  networks:
    cmd: python tools/stage.py networks
    deps:
      - data/raw
      - lib/leaklab
      - requirements.lock
      - tools/stage.py
    outs:
      - results/networks.csv: &committed {cache: false, persist: true}

  casillas2015:
    cmd: python tools/stage.py casillas2015
    params: [casillas2015]
    deps:
      - notebooks/casillas2015.ipynb
      - notebooks/leaklab_studies/casillas2015
      - notebooks/leaklab_studies/parameters.py
      - notebooks/leaklab_studies/verdicts.py
      - data/published/casillas2015
      - results/networks.csv
      - lib/leaklab
      - requirements.lock
      - tools/stage.py
    outs:
      - results/casillas2015: *committed

  soldevila2018:
    cmd: python tools/stage.py soldevila2018
    params: [soldevila2018]
    deps:
      - notebooks/soldevila2018.ipynb
      - notebooks/leaklab_studies/soldevila2018
      - notebooks/leaklab_studies/parameters.py
      - notebooks/leaklab_studies/verdicts.py
      - data/published/soldevila2018
      - results/networks.csv
      - lib/leaklab
      - requirements.lock
      - tools/stage.py
    outs:
      - results/soldevila2018: *committed

  shao2019:
    cmd: python tools/stage.py shao2019
    params: [shao2019]
    deps:
      - notebooks/shao2019.ipynb
      - notebooks/leaklab_studies/shao2019
      - field/leaklab_field/partition
      - field/leaklab_field/pages
      - field/leaklab_field/estimation
      - notebooks/leaklab_studies/parameters.py
      - notebooks/leaklab_studies/verdicts.py
      - data/published/shao2019
      - results/networks.csv
      - lib/leaklab
      - requirements.lock
      - tools/stage.py
    outs:
      - results/shao2019: *committed

  lin2017:
    cmd: python tools/stage.py lin2017
    params: [lin2017]
    deps:
      - notebooks/lin2017.ipynb
      - notebooks/leaklab_studies/lin2017
      - notebooks/leaklab_studies/lin
      - notebooks/leaklab_studies/parameters.py
      - notebooks/leaklab_studies/verdicts.py
      - data/published/lin2017
      - results/networks.csv
      - lib/leaklab
      - requirements.lock
      - tools/stage.py
    outs:
      - results/lin2017: *committed

  lin2019:
    cmd: python tools/stage.py lin2019
    params: [lin2019]
    deps:
      - notebooks/lin2019.ipynb
      - notebooks/leaklab_studies/lin2019
      - notebooks/leaklab_studies/lin
      - notebooks/leaklab_studies/parameters.py
      - notebooks/leaklab_studies/verdicts.py
      - data/published/lin2019
      - results/networks.csv
      - lib/leaklab
      - requirements.lock
      - tools/stage.py
    outs:
      - results/lin2019: *committed

  diagnosis:
    cmd: python tools/stage.py diagnosis
    params: [diagnosis]
    deps:
      - notebooks/diagnosis.ipynb
      - notebooks/leaklab_studies/diagnosis
      - notebooks/leaklab_studies/lin
      - notebooks/leaklab_studies/lin2017
      - notebooks/leaklab_studies/lin2019
      - field/leaklab_field/diagnose
      - field/leaklab_field/simulate
      - field/leaklab_field/pages
      - field/leaklab_field/pressure_units.py
      - notebooks/leaklab_studies/parameters.py
      - notebooks/leaklab_studies/verdicts.py
      - results/networks.csv
      - lib/leaklab
      - requirements.lock
      - tools/stage.py
    outs:
      - results/diagnosis: *committed

  monitoring:
    cmd: python tools/stage.py monitoring
    params: [monitoring]
    deps:
      - notebooks/monitoring.ipynb
      - notebooks/leaklab_studies/monitoring
      - field/leaklab_field
      - examples/town.inp
      - notebooks/leaklab_studies/parameters.py
      - notebooks/leaklab_studies/verdicts.py
      - results/networks.csv
      - lib/leaklab
      - requirements.lock
      - tools/stage.py
    outs:
      - results/monitoring: *committed

  scoreboard:
    cmd: python tools/stage.py scoreboard
    deps:
      - results/casillas2015
      - results/soldevila2018
      - results/shao2019
      - results/lin2017
      - results/lin2019
      - results/diagnosis
      - results/monitoring
      - lib/leaklab
      - requirements.lock
      - tools/stage.py
    outs:
      - results/README.md: *committed

metrics:
  - results/casillas2015/metrics.json
  - results/soldevila2018/metrics.json
  - results/shao2019/metrics.json
  - results/lin2017/metrics.json
  - results/lin2019/metrics.json
  - results/diagnosis/metrics.json
  - results/monitoring/metrics.json

plots:
  - results/casillas2015/tables/figure3.csv:
      title: "Casillas: leaks located, against overlaps"
      template: scatter
      x: overlaps
      y: no noise
      y_label: Leaks located without noise (%)
  - results/soldevila2018/tables/hours.csv:
      title: "Soldevila: distance to the leak, against hours of readings"
      x: hours
      y: hanoi
      y_label: Average topological distance (pipes)
  - results/shao2019/tables/trade_off.csv:
      title: "Shao: power lost, against meters"
      x: meters
      y: lost_power_kw
  - results/lin2017/tables/table4.csv:
      title: "Lin: energy of the best test pulse at each node"
      template: bar_horizontal
      x: energy
      y: node
  - results/lin2019/tables/table6_runs.csv:
      title: "Lin and Yeh: misfit and cost of each search"
      template: scatter
      x: evaluations
      y: misfit_m2
  - results/diagnosis/tables/by_kind_of_case.csv:
      title: "diagnose: faults found, by kind of case"
      template: bar_horizontal
      x: detectable and found
      y: kind of case
  - results/monitoring/tables/leaks.csv:
      title: "monitor: days to the alarm, against the leak's flow"
      template: scatter
      x: flow_lps
      y: days_to_alarm
