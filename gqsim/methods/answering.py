"""From an estimand and its options to an estimate."""

import math
from dataclasses import replace
from functools import partial

from gqsim.analysis.stability import doubt_of_stability
from gqsim.errors import InputError, Interrupted
from gqsim.estimands import Estimand, Wait
from gqsim.methods.choice import best_sampler, exact_seconds, method_for, solvers_for
from gqsim.methods.cross_check import sample_and_check, with_guides_checked
from gqsim.methods.method import Plan, Sampler
from gqsim.sampling.diagnostics import LEAST_EFFECTIVE
from gqsim.sampling.estimate import Estimate
from gqsim.sampling.names import SCHEMES
from gqsim.sampling.options import Options
from gqsim.sampling.reporting import Report
from gqsim.sampling.run import Run
from gqsim.sampling.stopping import Outcome, sample

# For weighing a pilot's forecast against a solver's, without looking at the clock.
SECONDS_PER_EVENT = 5e-8
# A solver is not taken unasked if it needs more seconds than this, or more than this share of the time limit, since it
# has no answer to give when it is cut short.
LONGEST_SOLVE, SHARE_TO_SOLVE = 30.0, 0.5
# Nor is one advised that needs more than this.
LONGEST_ADVISED = 600.0
# However little precision is asked for, a run goes on until it has about this much.
ROUGHEST = 2 / math.sqrt(LEAST_EFFECTIVE)


def answer(estimand: Estimand, options: Options) -> Estimate:
    """Raises InputError if the method does not apply, and Interrupted after Ctrl-C."""
    with Run(options) as run:
        report = Report(run, estimand.quantity, "exact", estimand.most)
        if reason := estimand.why_never():
            return report.exact(estimand.log_if_never, reason)
        # The schemes for lengths are defined on whole networks.
        if options.method not in SCHEMES or isinstance(estimand, Wait):
            estimand = estimand.pruned()
        # A method that is asked for by name gets the network that it was asked about.
        if options.method in ("auto", "simulation") and options.engine == "compiled":
            estimand = estimand.reduced()
        method = method_for(estimand, options)
        try:
            if not isinstance(method, Sampler):
                if solved := _solve(estimand, report):
                    return solved
                method = best_sampler(estimand, options)
            report = replace(report, method=method.name, advice=partial(_advice, estimand, method.name))
            plan = method.plan(estimand, run, min(options.rtol, ROUGHEST) if options.samples is None else options.rtol)
            if _is_exact_sooner(estimand, plan, options) and (solved := _solve(estimand, report)):
                return solved
            report = replace(report, method=plan.method, reciprocal=plan.reciprocal, saturates=plan.saturates)
            if method.is_proven(estimand):
                outcome = sample(plan.parts, run, options.rtol, options.samples, report.show)
                outcome = with_guides_checked(plan, outcome, run)
            else:
                second = best_sampler(estimand, replace(options, engine="compiled"))
                outcome = sample_and_check(plan, partial(second.plan, estimand, run), report)
        except TimeoutError:
            outcome = Outcome(warnings=(f"the time limit of {options.time_limit:.3g} s passed before any estimate",))
        except KeyboardInterrupt:
            raise Interrupted from None
        if estimand.is_long_run and (doubt := doubt_of_stability(estimand.network)):
            outcome = replace(outcome, warnings=(doubt, *outcome.warnings))
        return report.deliver(outcome)


def _solve(estimand: Estimand, report: Report) -> Estimate | None:
    """The exact answer, or None if every solver gives up and none was asked for by name."""
    is_asked, refusal = report.run.options.method == "exact", None
    for seconds, solver in solvers_for(estimand):
        if refusal and not is_asked and seconds > LONGEST_SOLVE:
            break
        try:
            log_value = solver.log_value(estimand, report.run.check_time)
        except InputError as error:
            refusal = error
        else:
            return replace(report, method="exact").exact(min(log_value, math.log(report.most)))
    if refusal and is_asked:
        raise refusal
    return None


def _is_exact_sooner(estimand: Estimand, plan: Plan, options: Options) -> bool:
    if options.method != "auto" or options.samples is not None or not plan.pilots.events:
        return False
    sampling = plan.pilots.work * (2 / options.rtol) ** 2 * SECONDS_PER_EVENT
    return exact_seconds(estimand) < min(sampling, LONGEST_SOLVE, SHARE_TO_SOLVE * options.time_limit)


def _advice(estimand: Estimand, method: str) -> str:
    if method in (*SCHEMES, "direct", "splitting"):
        return "try method 'simulation', or allow more time"
    usual = "allow more time or ask for less precision"
    return f"{usual}, or try method 'exact'" if exact_seconds(estimand) < LONGEST_ADVISED else usual
