# Raw networks -> one notebook for each study -> the scoreboard.
#
# There is no DVC remote: results are committed (`cache: false`). `persist: true` keeps DVC from
# deleting them before a stage runs, so that a failed or interrupted run leaves them whole.
# tests/test_project.py checks each study's `lib/` entries against its notebook's imports.
stages:
  networks:
    cmd: python tools/stage.py networks
    deps:
      - data/raw
      - lib/leaklab/datasets.py
      - lib/leaklab/network
      - lib/leaklab/pipeline/manifest.py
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
      - lib/leaklab/__init__.py
      - lib/leaklab/cluster.py
      - lib/leaklab/codepages.py
      - lib/leaklab/datasets.py
      - lib/leaklab/errors.py
      - lib/leaklab/files.py
      - lib/leaklab/locations.py
      - lib/leaklab/network
      - lib/leaklab/parallel.py
      - lib/leaklab/pipeline/runner.py
      - lib/leaklab/report
      - lib/leaklab/search
      - lib/leaklab/sensors/__init__.py
      - lib/leaklab/sensors/signature
      - lib/leaklab/yamlfile.py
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
      - lib/leaklab/__init__.py
      - lib/leaklab/cluster.py
      - lib/leaklab/codepages.py
      - lib/leaklab/datasets.py
      - lib/leaklab/errors.py
      - lib/leaklab/files.py
      - lib/leaklab/locations.py
      - lib/leaklab/network
      - lib/leaklab/parallel.py
      - lib/leaklab/pipeline/runner.py
      - lib/leaklab/report
      - lib/leaklab/search
      - lib/leaklab/sensors/__init__.py
      - lib/leaklab/sensors/bayes
      - lib/leaklab/sensors/signature
      - lib/leaklab/yamlfile.py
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
      - lib/leaklab/__init__.py
      - lib/leaklab/cluster.py
      - lib/leaklab/codepages.py
      - lib/leaklab/datasets.py
      - lib/leaklab/districts
      - lib/leaklab/errors.py
      - lib/leaklab/files.py
      - lib/leaklab/locations.py
      - lib/leaklab/network
      - lib/leaklab/parallel.py
      - lib/leaklab/pipeline/runner.py
      - lib/leaklab/report
      - lib/leaklab/search
      - lib/leaklab/yamlfile.py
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
      - lib/leaklab/__init__.py
      - lib/leaklab/checkpoints.py
      - lib/leaklab/cluster.py
      - lib/leaklab/codepages.py
      - lib/leaklab/datasets.py
      - lib/leaklab/errors.py
      - lib/leaklab/files.py
      - lib/leaklab/locations.py
      - lib/leaklab/network
      - lib/leaklab/parallel.py
      - lib/leaklab/pipeline/runner.py
      - lib/leaklab/pressures.py
      - lib/leaklab/report
      - lib/leaklab/search
      - lib/leaklab/transient
      - lib/leaklab/yamlfile.py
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
      - lib/leaklab/__init__.py
      - lib/leaklab/checkpoints.py
      - lib/leaklab/cluster.py
      - lib/leaklab/codepages.py
      - lib/leaklab/datasets.py
      - lib/leaklab/errors.py
      - lib/leaklab/files.py
      - lib/leaklab/locations.py
      - lib/leaklab/network
      - lib/leaklab/parallel.py
      - lib/leaklab/pipeline/runner.py
      - lib/leaklab/pressures.py
      - lib/leaklab/report
      - lib/leaklab/search
      - lib/leaklab/transient
      - lib/leaklab/yamlfile.py
    outs:
      - results/lin2019: *committed

  diagnosis:
    cmd: python tools/stage.py diagnosis
    params:
      - diagnosis.standard
    deps:
      - notebooks/diagnosis.ipynb
      - results/networks.csv
      - lib/leaklab/__init__.py
      - lib/leaklab/checkpoints.py
      - lib/leaklab/cluster.py
      - lib/leaklab/codepages.py
      - lib/leaklab/datasets.py
      - lib/leaklab/errors.py
      - lib/leaklab/files.py
      - lib/leaklab/locations.py
      - lib/leaklab/network
      - lib/leaklab/parallel.py
      - lib/leaklab/pipeline/runner.py
      - lib/leaklab/pressures.py
      - lib/leaklab/report
      - lib/leaklab/search
      - lib/leaklab/transient
      - lib/leaklab/yamlfile.py
    outs:
      - results/diagnosis: *committed

  scoreboard:
    cmd: python tools/stage.py scoreboard
    deps:
      - lib/leaklab/pipeline/scoreboard.py
      - results/casillas2015
      - results/soldevila2018
      - results/shao2019
      - results/lin2017
      - results/lin2019
      - results/diagnosis
    outs:
      - results/README.md: *committed
