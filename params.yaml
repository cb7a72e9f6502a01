# Every seed, size and budget of the studies. Each study has three profiles:
#   standard  what results/ holds
#   quick     the notebook's own defaults, whose outputs nbval checks
#   paper     the paper's own limits, wherever standard has to cap them
# A profile that is `based_on` another lists only what it changes. `profile` chooses the one that
# DVC runs, as in: dvc exp run -S shao2019.profile=quick -S shao2019.standard.min_pressure=26
# Use no YAML anchors here: DVC drops an override of a value that an anchor supplies.

scheduler: null  # or a Dask scheduler's address, such as tcp://HOST:8786; see docs/cluster.md

casillas2015:
  profile: standard
  standard:
    seed: 2015
    small_network: hanoi  # a benchmark's name, or the path of an .inp file
    large_network: limassol_standin
    own_small_network: null  # is it the paper's Hanoi? null: only the benchmark `hanoi` is
    own_large_network: null  # is it the true Limassol? null: no
    small_emitters: [2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0]  # L/s at 1 m of pressure
    large_emitters: [0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]
    horizon_step: 1  # hours between the instants of a day
    small_sensors: [2, 3, 4]
    large_sensors: [2, 3, 4, 5]
    horizon_sensors: [2, 3]
    exact_sensors: 3  # the most to place exhaustively on the large network
    small_ga: {population: 100, generations: 3, restarts: 3}
    small_pso: {population: 50, generations: 10, restarts: 50}
    large_ga: {population: 100, generations: 5, restarts: 10}
    large_pso: {population: 50, generations: 50, restarts: 150}
    horizon_ga: {population: 100, generations: 5, restarts: 1}
    horizon_pso: {population: 50, generations: 50, restarts: 15}
    tuning_populations: [10, 25, 50, 100]  # Figure 2
    tuning_generations: 50
    repeats: 20  # runs of each search on the small network
    large_repeats: 6  # on the large one, and in Figure 2
    restart_runs: 150  # of each way to run the GA, in the test of restarts
    layouts: 40  # Figure 3, for each number of sensors
    noise_draws: 3
  quick:
    based_on: standard
    horizon_step: 6
    exact_sensors: 2
    large_pso: {population: 50, generations: 50, restarts: 2}
    horizon_pso: {population: 50, generations: 50, restarts: 1}
    tuning_populations: [10, 50]
    tuning_generations: 20
    repeats: 4
    large_repeats: 2
    restart_runs: 6
    layouts: 15
    noise_draws: 2
  paper:  # the standard profile caps none of the paper's settings
    based_on: standard

soldevila2018:
  profile: standard
  standard:
    seed: 2018
    small:  # the network that is also searched exhaustively
      network: hanoi
      n_sensors: 2
      leak_flows_lps: [25.0, 75.0]
      gamma: 0.25  # the filter's thresholds, as fractions of alpha
      sigma: 0.5
    large:
      network: limassol_standin
      n_sensors: 3
      leak_flows_lps: [4.0, 6.0]
      gamma: 0.05
      sigma: 0.5
    own_small_network: null  # is it the paper's Hanoi? null: only the benchmark "hanoi" is
    own_large_network: null  # true if it is the paper's Limassol
    errors:  # largest relative errors
      demand: 0.1
      pattern: 0.125
      noise: 0.05
    genetic:
      population: 5
      generations: 50
      elite_fraction: 0.05
      crossover: 0.8
      mutation: 0.1
      tolerance: 1.0e-6
      patience: 50
    n_data_sets: 10  # these four are the paper's sizes
    training_days: 4
    validation_days: 2
    test_days: 20
    repeats: 4  # runs of each GA on each data set; 3 times as many on small
    random_layouts: 20
    emitters_lps: [2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0]  # Casillas's leaks, at 1 m of pressure
    most_sensors: 5  # in the figure of ATD against the number of sensors
    sweep_budget: 80  # evaluations for each number of sensors there
  quick:
    based_on: standard
    n_data_sets: 2
    training_days: 1
    validation_days: 1
    test_days: 1
    repeats: 1
    random_layouts: 10
    most_sensors: 3
    sweep_budget: 40
  paper:  # standard caps nothing of the paper's; this has more of our own
    based_on: standard
    repeats: 10
    random_layouts: 40
    most_sensors: 6
    sweep_budget: 300

shao2019:
  profile: standard
  standard:
    network: kl  # the stand-in for H Town; or the path of an .inp file
    own_network: null  # true if that file is H Town
    n_districts: 15
    min_pressure: 24.0  # m
    population: 50  # as in the paper
    generations: 200  # as in the paper
    runs: 14  # of the improved GA with OF3; the paper has 5. A GA without step 2 runs twice as often
    other_runs: 8  # of each step alone, the other readings of mutation and the local search
    velocity_runs: 6  # of the improved GA with OF4
    local_solves: 2000  # hydraulic solves in one local search
    bound_solves: 10000  # the most for the lower bound
    extra_meters: 6  # how far the trade-off goes beyond the best layout
    # On these, fixed and moving boundaries are compared.
    public_networks: [KL, ky1, ky2, ky6, ky7, Balerma, ky5, RuralNetwork, ky14, ky3]
    design_effort: 1.0  # of both, as in `leaklab partition`
    seed: 0
  quick:
    based_on: standard
    population: 30
    generations: 60
    runs: 4
    other_runs: 2
    velocity_runs: 2
    local_solves: 1000
    bound_solves: 2000
    extra_meters: 3
    public_networks: [ky3, ky5]
    design_effort: 0.05
  paper:
    based_on: standard
    runs: 100
    other_runs: 100
    velocity_runs: 50
    local_solves: 3000
    bound_solves: 2000000
    extra_meters: 15

lin2017:
  profile: standard
  standard:
    network_a: lin2017_a
    network_b: lin2017_b
    own_network_a: null  # whether it is the paper's own; null decides by its name
    own_network_b: null
    seed: 0
    time_step: 0.005  # s; the paper's
    repeat_step: 0.01  # s, for the runs that rank LDOSOS and LDSOS
    tries: 5  # of each experiment with LDOSOS
    rival_tries: 3  # of LDSOS and LDSA at time_step
    ranking_tries: 10  # of LDOSOS and LDSOS at repeat_step
    population: 10
    iteration_limit: 10000  # the paper's; a lower one cuts short the runs that it prints
    evaluation_cap: 4000  # for searches whose length the paper does not print; 0 for none
    equal_cost: 1000  # evaluations after which the searches' misfits are compared
    long_run: 3000  # evaluations for LDOSOS without the grid and the meters
    pulse_iterations: 15
    pnsos_iterations: 3000
    screening_cases: 300
    scan_spacing: 20.0  # m
    noise: 0.01  # m
  quick:
    based_on: standard
    time_step: 0.05
    repeat_step: 0.05
    tries: 2
    rival_tries: 1
    ranking_tries: 2
    iteration_limit: 30
    evaluation_cap: 1000
    long_run: 1000
    pulse_iterations: 2
    pnsos_iterations: 200
    screening_cases: 40
    scan_spacing: 50.0
  paper:
    based_on: standard
    tries: 20
    rival_tries: 20
    ranking_tries: 70
    repeat_step: 0.005
    evaluation_cap: 0
    long_run: 60000
    pulse_iterations: 200
    pnsos_iterations: 10000
    screening_cases: 2000
    scan_spacing: 5.0

lin2019:
  profile: standard
  standard:
    network_a: lin2019_a
    network_b: lin2019_b
    own_network_a: null  # whether it is the paper's own; null decides by its name
    own_network_b: null
    seed: 0
    time_step: 0.01  # s, for PEOS and PESOS in Table 6, and for the records; the paper's
    repeat_step: 0.01  # s, for PEGA and PEPSO there, and for the smaller populations of Table 5
    reading_step: 0.05  # s, for the searches under each reading
    network_b_step: 0.05  # s, for the searches on network B
    laboratory_reach: 2.0  # m between grid points; the paper's
    populations: [10, 20, 50]  # the largest serves for everything but Table 5
    tries: 5  # of PEOS in Table 6, and with the smallest population
    pesos_tries: 5  # of PESOS
    rival_tries: 2  # of PEGA and PEPSO
    reading_tries: 2  # of PEOS under each reading
    iteration_limit: 10000  # twice as many on network B
    exact_fit: 1.0e-6  # m²: the misfit at which a search ends early
    long_run: 0  # evaluations at most for PEOS with the largest population; 0 for no cap
    evaluation_cap: 0  # likewise, for the other searches of Tables 5 and 6
    network_b_cap: 20000  # for each search on network B
    equal_cost: 20000  # evaluations at which the searches are ranked; a brief search gets twice this
    pnsos_iterations: 10000
    noise: 0.01  # m
  quick:
    based_on: standard
    time_step: 0.05
    repeat_step: 0.05
    network_b_step: 0.1
    laboratory_reach: 8.0
    populations: [10, 50]
    tries: 2
    pesos_tries: 2
    rival_tries: 1
    reading_tries: 1
    long_run: 25000
    evaluation_cap: 2500
    network_b_cap: 1000
    equal_cost: 1500
    pnsos_iterations: 200
  paper:
    based_on: standard
    reading_step: 0.01  # the paper's
    network_b_step: 0.01  # the paper's
    rival_tries: 5
    reading_tries: 5
    network_b_cap: 0
    pnsos_iterations: 100000

diagnosis:
  profile: standard
  standard:
    n_cases: 108  # random cases, of the four kinds in turn
    n_stressed: 6  # of the plain ones, how many are repeated with larger errors; 0 leaves that out
    n_areas: 3  # of network B's three, for which a test is planned and inverted
    sharp_step: 0.01  # s, of the grid on which the planned tests are inverted
    invert_paper_test: true  # on network B
    papers_grids: true  # whether the Lin papers' records have their own time steps, or 0.05 s
    noise: 0.02  # m, in the random cases
    seed: 2  # the method was developed on seeds 0 and 1, and on those from 1000 on
  quick:
    based_on: standard
    n_cases: 12
    n_stressed: 0
    n_areas: 1
    sharp_step: 0.02
    invert_paper_test: false
    papers_grids: false
    seed: 1
  paper:
    based_on: standard
    n_cases: 1200
    n_stressed: 120

monitoring:
  profile: standard
  standard:
    networks: [ltown, kl, town]  # of town, ltown and kl
    n_records: 2  # for each network
    days: 210
    seed: 1  # the method was developed on seeds from 1000 on
  quick:
    based_on: standard
    networks: [town]
    n_records: 1
    days: 70
  paper:
    based_on: standard
    n_records: 20
    days: 364
