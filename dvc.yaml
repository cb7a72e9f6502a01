# Raw networks -> one notebook for each study -> the scoreboard.
#
# There is no DVC remote: results are committed (`cache: false`). `persist: true` keeps DVC from
# deleting them before a stage runs, so that a failed or interrupted run leaves them whole.
# `python tools/dependencies.py` writes the `lib/` entries from the imports, and a test checks them.
stages:
  networks:
    cmd: python tools/stage.py networks
    deps:
      - data/raw
      - requirements.lock
      - tools/stage.py
      - lib/leaklab/__init__.py
      - lib/leaklab/_arrays.py
      - lib/leaklab/_files/__init__.py
      - lib/leaklab/_files/codepages.py
      - lib/leaklab/_files/disk.py
      - lib/leaklab/_files/locations.py
      - lib/leaklab/_files/yamlfile.py
      - lib/leaklab/datasets.py
      - lib/leaklab/errors.py
      - lib/leaklab/network/__init__.py
      - lib/leaklab/network/balance.py
      - lib/leaklab/network/codes.py
      - lib/leaklab/network/diagnostics.py
      - lib/leaklab/network/graph.py
      - lib/leaklab/network/library.py
      - lib/leaklab/network/model.py
      - lib/leaklab/network/prepared.py
      - lib/leaklab/network/reader.py
      - lib/leaklab/network/sections.py
      - lib/leaklab/network/solver.py
      - lib/leaklab/network/supply.py
      - lib/leaklab/network/switching.py
      - lib/leaklab/network/tanks.py
      - lib/leaklab/network/toolkit.py
      - lib/leaklab/network/units.py
      - lib/leaklab/network/versions.py
      - lib/leaklab/network/wntr_models.py
      - lib/leaklab/pipeline/manifest.py
      - lib/leaklab/report/__init__.py
      - lib/leaklab/report/claims.py
      - lib/leaklab/report/injection.py
      - lib/leaklab/report/labels.py
      - lib/leaklab/report/maps.py
      - lib/leaklab/report/study.py
      - lib/leaklab/report/style.py
      - lib/leaklab/report/tables.py
    outs:
      - results/networks.csv: &committed {cache: false, persist: true}

  casillas2015:
    cmd: python tools/stage.py casillas2015
    params:
      - casillas2015.standard
    deps:
      - notebooks/casillas2015.ipynb
      - results/networks.csv
      - data/published/casillas2015
      - requirements.lock
      - tools/stage.py
      - lib/leaklab/__init__.py
      - lib/leaklab/_arrays.py
      - lib/leaklab/_compiled
      - lib/leaklab/_files/__init__.py
      - lib/leaklab/_files/codepages.py
      - lib/leaklab/_files/disk.py
      - lib/leaklab/_files/locations.py
      - lib/leaklab/_files/yamlfile.py
      - lib/leaklab/datasets.py
      - lib/leaklab/errors.py
      - lib/leaklab/network/__init__.py
      - lib/leaklab/network/balance.py
      - lib/leaklab/network/codes.py
      - lib/leaklab/network/diagnostics.py
      - lib/leaklab/network/graph.py
      - lib/leaklab/network/library.py
      - lib/leaklab/network/model.py
      - lib/leaklab/network/prepared.py
      - lib/leaklab/network/reader.py
      - lib/leaklab/network/sections.py
      - lib/leaklab/network/solver.py
      - lib/leaklab/network/supply.py
      - lib/leaklab/network/switching.py
      - lib/leaklab/network/tanks.py
      - lib/leaklab/network/toolkit.py
      - lib/leaklab/network/units.py
      - lib/leaklab/network/versions.py
      - lib/leaklab/network/wntr_models.py
      - lib/leaklab/parallel/__init__.py
      - lib/leaklab/parallel/cluster.py
      - lib/leaklab/parallel/mapping.py
      - lib/leaklab/pipeline/__init__.py
      - lib/leaklab/pipeline/parameters.py
      - lib/leaklab/pipeline/runner.py
      - lib/leaklab/report/__init__.py
      - lib/leaklab/report/claims.py
      - lib/leaklab/report/injection.py
      - lib/leaklab/report/labels.py
      - lib/leaklab/report/maps.py
      - lib/leaklab/report/study.py
      - lib/leaklab/report/style.py
      - lib/leaklab/report/tables.py
      - lib/leaklab/search
      - lib/leaklab/sensors/__init__.py
      - lib/leaklab/sensors/signature
      - lib/leaklab/studies/__init__.py
      - lib/leaklab/studies/casillas2015
      - lib/leaklab/studies/chance.py
      - lib/leaklab/studies/verdicts.py
    outs:
      - results/casillas2015: *committed

  soldevila2018:
    cmd: python tools/stage.py soldevila2018
    params:
      - soldevila2018.standard
    deps:
      - notebooks/soldevila2018.ipynb
      - results/networks.csv
      - data/published/soldevila2018
      - requirements.lock
      - tools/stage.py
      - lib/leaklab/__init__.py
      - lib/leaklab/_arrays.py
      - lib/leaklab/_compiled
      - lib/leaklab/_files/__init__.py
      - lib/leaklab/_files/codepages.py
      - lib/leaklab/_files/disk.py
      - lib/leaklab/_files/locations.py
      - lib/leaklab/_files/yamlfile.py
      - lib/leaklab/datasets.py
      - lib/leaklab/errors.py
      - lib/leaklab/network/__init__.py
      - lib/leaklab/network/balance.py
      - lib/leaklab/network/codes.py
      - lib/leaklab/network/diagnostics.py
      - lib/leaklab/network/elimination.py
      - lib/leaklab/network/graph.py
      - lib/leaklab/network/gravity.py
      - lib/leaklab/network/library.py
      - lib/leaklab/network/link_laws.py
      - lib/leaklab/network/model.py
      - lib/leaklab/network/prepared.py
      - lib/leaklab/network/reader.py
      - lib/leaklab/network/sections.py
      - lib/leaklab/network/solver.py
      - lib/leaklab/network/supply.py
      - lib/leaklab/network/switching.py
      - lib/leaklab/network/tanks.py
      - lib/leaklab/network/toolkit.py
      - lib/leaklab/network/units.py
      - lib/leaklab/network/versions.py
      - lib/leaklab/network/wntr_models.py
      - lib/leaklab/parallel/__init__.py
      - lib/leaklab/parallel/cluster.py
      - lib/leaklab/parallel/mapping.py
      - lib/leaklab/pipeline/__init__.py
      - lib/leaklab/pipeline/parameters.py
      - lib/leaklab/pipeline/runner.py
      - lib/leaklab/report/__init__.py
      - lib/leaklab/report/claims.py
      - lib/leaklab/report/injection.py
      - lib/leaklab/report/labels.py
      - lib/leaklab/report/maps.py
      - lib/leaklab/report/study.py
      - lib/leaklab/report/style.py
      - lib/leaklab/report/tables.py
      - lib/leaklab/search
      - lib/leaklab/sensors/__init__.py
      - lib/leaklab/sensors/bayes
      - lib/leaklab/sensors/signature
      - lib/leaklab/studies/__init__.py
      - lib/leaklab/studies/chance.py
      - lib/leaklab/studies/parameters.py
      - lib/leaklab/studies/soldevila2018
      - lib/leaklab/studies/verdicts.py
    outs:
      - results/soldevila2018: *committed

  shao2019:
    cmd: python tools/stage.py shao2019
    params:
      - shao2019.standard
    deps:
      - notebooks/shao2019.ipynb
      - results/networks.csv
      - data/published/shao2019
      - requirements.lock
      - tools/stage.py
      - lib/leaklab/__init__.py
      - lib/leaklab/_arrays.py
      - lib/leaklab/_compiled
      - lib/leaklab/_files/__init__.py
      - lib/leaklab/_files/codepages.py
      - lib/leaklab/_files/disk.py
      - lib/leaklab/_files/locations.py
      - lib/leaklab/_files/yamlfile.py
      - lib/leaklab/_result.py
      - lib/leaklab/datasets.py
      - lib/leaklab/districts
      - lib/leaklab/errors.py
      - lib/leaklab/network/__init__.py
      - lib/leaklab/network/balance.py
      - lib/leaklab/network/closures.py
      - lib/leaklab/network/codes.py
      - lib/leaklab/network/diagnostics.py
      - lib/leaklab/network/elimination.py
      - lib/leaklab/network/graph.py
      - lib/leaklab/network/gravity.py
      - lib/leaklab/network/library.py
      - lib/leaklab/network/link_laws.py
      - lib/leaklab/network/model.py
      - lib/leaklab/network/prepared.py
      - lib/leaklab/network/reader.py
      - lib/leaklab/network/sections.py
      - lib/leaklab/network/solver.py
      - lib/leaklab/network/supply.py
      - lib/leaklab/network/switching.py
      - lib/leaklab/network/tanks.py
      - lib/leaklab/network/toolkit.py
      - lib/leaklab/network/units.py
      - lib/leaklab/network/versions.py
      - lib/leaklab/network/wntr_models.py
      - lib/leaklab/parallel/__init__.py
      - lib/leaklab/parallel/cluster.py
      - lib/leaklab/parallel/mapping.py
      - lib/leaklab/pipeline/__init__.py
      - lib/leaklab/pipeline/parameters.py
      - lib/leaklab/pipeline/runner.py
      - lib/leaklab/report/__init__.py
      - lib/leaklab/report/claims.py
      - lib/leaklab/report/injection.py
      - lib/leaklab/report/labels.py
      - lib/leaklab/report/maps.py
      - lib/leaklab/report/study.py
      - lib/leaklab/report/style.py
      - lib/leaklab/report/tables.py
      - lib/leaklab/search/__init__.py
      - lib/leaklab/search/annealing.py
      - lib/leaklab/search/box.py
      - lib/leaklab/search/genetic.py
      - lib/leaklab/search/operators.py
      - lib/leaklab/search/ordinal.py
      - lib/leaklab/search/result.py
      - lib/leaklab/search/stopping.py
      - lib/leaklab/search/swarm.py
      - lib/leaklab/search/symbiosis.py
      - lib/leaklab/studies/__init__.py
      - lib/leaklab/studies/chance.py
      - lib/leaklab/studies/parameters.py
      - lib/leaklab/studies/shao2019
      - lib/leaklab/studies/verdicts.py
    outs:
      - results/shao2019: *committed

  lin2017:
    cmd: python tools/stage.py lin2017
    params:
      - lin2017.standard
    deps:
      - notebooks/lin2017.ipynb
      - results/networks.csv
      - data/published/lin2017
      - requirements.lock
      - tools/stage.py
      - lib/leaklab/__init__.py
      - lib/leaklab/_arrays.py
      - lib/leaklab/_compiled
      - lib/leaklab/_files
      - lib/leaklab/_result.py
      - lib/leaklab/datasets.py
      - lib/leaklab/errors.py
      - lib/leaklab/network/__init__.py
      - lib/leaklab/network/balance.py
      - lib/leaklab/network/codes.py
      - lib/leaklab/network/diagnostics.py
      - lib/leaklab/network/elimination.py
      - lib/leaklab/network/graph.py
      - lib/leaklab/network/library.py
      - lib/leaklab/network/link_laws.py
      - lib/leaklab/network/model.py
      - lib/leaklab/network/prepared.py
      - lib/leaklab/network/reader.py
      - lib/leaklab/network/sections.py
      - lib/leaklab/network/solver.py
      - lib/leaklab/network/supply.py
      - lib/leaklab/network/switching.py
      - lib/leaklab/network/tanks.py
      - lib/leaklab/network/toolkit.py
      - lib/leaklab/network/units.py
      - lib/leaklab/network/versions.py
      - lib/leaklab/network/wntr_models.py
      - lib/leaklab/parallel
      - lib/leaklab/pipeline/__init__.py
      - lib/leaklab/pipeline/parameters.py
      - lib/leaklab/pipeline/runner.py
      - lib/leaklab/report/__init__.py
      - lib/leaklab/report/claims.py
      - lib/leaklab/report/injection.py
      - lib/leaklab/report/labels.py
      - lib/leaklab/report/maps.py
      - lib/leaklab/report/study.py
      - lib/leaklab/report/style.py
      - lib/leaklab/report/tables.py
      - lib/leaklab/search/__init__.py
      - lib/leaklab/search/annealing.py
      - lib/leaklab/search/box.py
      - lib/leaklab/search/genetic.py
      - lib/leaklab/search/operators.py
      - lib/leaklab/search/ordinal.py
      - lib/leaklab/search/result.py
      - lib/leaklab/search/stopping.py
      - lib/leaklab/search/swarm.py
      - lib/leaklab/search/symbiosis.py
      - lib/leaklab/studies/__init__.py
      - lib/leaklab/studies/chance.py
      - lib/leaklab/studies/lin
      - lib/leaklab/studies/lin2017
      - lib/leaklab/studies/parameters.py
      - lib/leaklab/studies/verdicts.py
      - lib/leaklab/transient
    outs:
      - results/lin2017: *committed

  lin2019:
    cmd: python tools/stage.py lin2019
    params:
      - lin2019.standard
    deps:
      - notebooks/lin2019.ipynb
      - results/networks.csv
      - data/published/lin2019
      - requirements.lock
      - tools/stage.py
      - lib/leaklab/__init__.py
      - lib/leaklab/_arrays.py
      - lib/leaklab/_compiled
      - lib/leaklab/_files
      - lib/leaklab/_result.py
      - lib/leaklab/datasets.py
      - lib/leaklab/errors.py
      - lib/leaklab/network/__init__.py
      - lib/leaklab/network/balance.py
      - lib/leaklab/network/codes.py
      - lib/leaklab/network/diagnostics.py
      - lib/leaklab/network/elimination.py
      - lib/leaklab/network/graph.py
      - lib/leaklab/network/library.py
      - lib/leaklab/network/link_laws.py
      - lib/leaklab/network/model.py
      - lib/leaklab/network/prepared.py
      - lib/leaklab/network/reader.py
      - lib/leaklab/network/sections.py
      - lib/leaklab/network/solver.py
      - lib/leaklab/network/supply.py
      - lib/leaklab/network/switching.py
      - lib/leaklab/network/tanks.py
      - lib/leaklab/network/toolkit.py
      - lib/leaklab/network/units.py
      - lib/leaklab/network/versions.py
      - lib/leaklab/network/wntr_models.py
      - lib/leaklab/parallel
      - lib/leaklab/pipeline/__init__.py
      - lib/leaklab/pipeline/parameters.py
      - lib/leaklab/pipeline/runner.py
      - lib/leaklab/report/__init__.py
      - lib/leaklab/report/claims.py
      - lib/leaklab/report/injection.py
      - lib/leaklab/report/labels.py
      - lib/leaklab/report/maps.py
      - lib/leaklab/report/study.py
      - lib/leaklab/report/style.py
      - lib/leaklab/report/tables.py
      - lib/leaklab/search/__init__.py
      - lib/leaklab/search/annealing.py
      - lib/leaklab/search/box.py
      - lib/leaklab/search/genetic.py
      - lib/leaklab/search/operators.py
      - lib/leaklab/search/ordinal.py
      - lib/leaklab/search/result.py
      - lib/leaklab/search/stopping.py
      - lib/leaklab/search/swarm.py
      - lib/leaklab/search/symbiosis.py
      - lib/leaklab/studies/__init__.py
      - lib/leaklab/studies/chance.py
      - lib/leaklab/studies/lin
      - lib/leaklab/studies/lin2019
      - lib/leaklab/studies/parameters.py
      - lib/leaklab/studies/verdicts.py
      - lib/leaklab/transient
    outs:
      - results/lin2019: *committed

  diagnosis:
    cmd: python tools/stage.py diagnosis
    params:
      - diagnosis.standard
    deps:
      - notebooks/diagnosis.ipynb
      - results/networks.csv
      - requirements.lock
      - tools/stage.py
      - lib/leaklab/__init__.py
      - lib/leaklab/_arrays.py
      - lib/leaklab/_compiled
      - lib/leaklab/_files
      - lib/leaklab/_result.py
      - lib/leaklab/datasets.py
      - lib/leaklab/errors.py
      - lib/leaklab/network/__init__.py
      - lib/leaklab/network/balance.py
      - lib/leaklab/network/codes.py
      - lib/leaklab/network/diagnostics.py
      - lib/leaklab/network/elimination.py
      - lib/leaklab/network/graph.py
      - lib/leaklab/network/library.py
      - lib/leaklab/network/link_laws.py
      - lib/leaklab/network/model.py
      - lib/leaklab/network/prepared.py
      - lib/leaklab/network/reader.py
      - lib/leaklab/network/sections.py
      - lib/leaklab/network/solver.py
      - lib/leaklab/network/supply.py
      - lib/leaklab/network/switching.py
      - lib/leaklab/network/tanks.py
      - lib/leaklab/network/toolkit.py
      - lib/leaklab/network/units.py
      - lib/leaklab/network/versions.py
      - lib/leaklab/network/wntr_models.py
      - lib/leaklab/parallel
      - lib/leaklab/pipeline/__init__.py
      - lib/leaklab/pipeline/parameters.py
      - lib/leaklab/pipeline/runner.py
      - lib/leaklab/report/__init__.py
      - lib/leaklab/report/claims.py
      - lib/leaklab/report/diagnoses.py
      - lib/leaklab/report/injection.py
      - lib/leaklab/report/labels.py
      - lib/leaklab/report/maps.py
      - lib/leaklab/report/study.py
      - lib/leaklab/report/style.py
      - lib/leaklab/report/tables.py
      - lib/leaklab/search/__init__.py
      - lib/leaklab/search/annealing.py
      - lib/leaklab/search/box.py
      - lib/leaklab/search/genetic.py
      - lib/leaklab/search/operators.py
      - lib/leaklab/search/ordinal.py
      - lib/leaklab/search/result.py
      - lib/leaklab/search/stopping.py
      - lib/leaklab/search/swarm.py
      - lib/leaklab/search/symbiosis.py
      - lib/leaklab/studies/__init__.py
      - lib/leaklab/studies/diagnosis
      - lib/leaklab/transient
    outs:
      - results/diagnosis: *committed

  monitoring:
    cmd: python tools/stage.py monitoring
    params:
      - monitoring.standard
    deps:
      - notebooks/monitoring.ipynb
      - results/networks.csv
      - examples/town.inp
      - requirements.lock
      - tools/stage.py
      - lib/leaklab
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
      - requirements.lock
      - tools/stage.py
      - lib/leaklab/__init__.py
      - lib/leaklab/_arrays.py
      - lib/leaklab/_files/__init__.py
      - lib/leaklab/_files/codepages.py
      - lib/leaklab/_files/disk.py
      - lib/leaklab/_files/locations.py
      - lib/leaklab/errors.py
      - lib/leaklab/network/__init__.py
      - lib/leaklab/network/balance.py
      - lib/leaklab/network/codes.py
      - lib/leaklab/network/diagnostics.py
      - lib/leaklab/network/graph.py
      - lib/leaklab/network/library.py
      - lib/leaklab/network/model.py
      - lib/leaklab/network/prepared.py
      - lib/leaklab/network/reader.py
      - lib/leaklab/network/sections.py
      - lib/leaklab/network/solver.py
      - lib/leaklab/network/supply.py
      - lib/leaklab/network/switching.py
      - lib/leaklab/network/tanks.py
      - lib/leaklab/network/toolkit.py
      - lib/leaklab/network/units.py
      - lib/leaklab/network/versions.py
      - lib/leaklab/network/wntr_models.py
      - lib/leaklab/pipeline/scoreboard.py
      - lib/leaklab/report/__init__.py
      - lib/leaklab/report/claims.py
      - lib/leaklab/report/injection.py
      - lib/leaklab/report/labels.py
      - lib/leaklab/report/maps.py
      - lib/leaklab/report/study.py
      - lib/leaklab/report/style.py
      - lib/leaklab/report/tables.py
    outs:
      - results/README.md: *committed
