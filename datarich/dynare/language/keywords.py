"""The words that open a Dynare statement, in versions 3 to 6. Any other line is MATLAB."""


def words(text: str) -> frozenset[str]:
    return frozenset(text.split())


DECLARATIONS = words("var varexo varexo_det parameters")

# These run to "end;".
BLOCKS = words(
    """model steady_state_model initval endval histval shocks mshocks estimated_params
    estimated_params_init estimated_params_bounds estimated_params_remove observation_trends
    deterministic_trends optim_weights osr_params_bounds homotopy_setup conditional_forecast_paths
    svar_identification moment_calibration irf_calibration ramsey_constraints shock_groups
    init2shocks generate_irfs matched_moments matched_irfs matched_irfs_weights occbin_constraints
    filter_initial_state heteroskedastic_shocks epilogue verbatim model_replace calib_var
    pac_target_info"""
)

# These run to ";". `resid` and `data` are left to MATLAB, where they need no semicolon.
COMMANDS = DECLARATIONS | words(
    """predetermined_variables trend_var log_trend_var model_local_variable change_type var_remove
    model_remove model_options external_function varobs varexobs unit_root_vars periods dsample
    steady check stoch_simul simul estimation set_time prior_analysis
    posterior_analysis prior_function posterior_function model_info model_diagnostics
    model_comparison perfect_foresight_setup perfect_foresight_solver extended_path
    perfect_foresight_with_expectation_errors_setup perfect_foresight_with_expectation_errors_solver
    forecast conditional_forecast plot_conditional_forecast det_cond_forecast bvar_density
    bvar_forecast bvar_irf shock_decomposition realtime_shock_decomposition
    plot_shock_decomposition initial_condition_decomposition squeeze_shock_decomposition
    calib_smoother smoother2histval identification dynare_sensitivity sensitivity
    method_of_moments osr osr_params planner_objective evaluate_planner_objective ramsey_model
    ramsey_policy discretionary_policy rplot dynatype dynasave initval_file histval_file
    save_params_and_steady_state load_params_and_steady_state write_latex_dynamic_model
    write_latex_static_model write_latex_original_model write_latex_steady_state_model
    print_bytecode_dynamic_model print_bytecode_static_model markov_switching svar sbvar
    ms_estimation ms_simulation ms_compute_mdd ms_compute_probabilities ms_irf ms_forecast
    ms_variance_decomposition svar_global_identification_check var_model trend_component_model
    var_expectation_model pac_model occbin_setup occbin_solver occbin_write_regimes occbin_graph
    compilation_setup olr olr_inst"""
)
