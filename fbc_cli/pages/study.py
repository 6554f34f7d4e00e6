"""A study's history, importances, Pareto front and learning curves, drawn by Optuna."""

import copy
import html
import warnings
from typing import TYPE_CHECKING, Any

import optuna
from optuna import visualization
from optuna.trial import FrozenTrial, TrialState

from tuning.studies.samplers import quiet
from tuning.studies.session import FINISHED

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_TRIALS_FOR_IMPORTANCE = 10


def figures(study: optuna.Study, cost: str) -> "dict[str, Figure]":
    """Figures by heading, with `cost` as the first value's label. Diverged trials would flatten them, and are left out.

    Plotly obeys tags in labels, so the names of settings are escaped.
    """
    shown = _sound_copy(study)
    done = shown.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
    scale = "log" if all(trial.values[0] > 0 for trial in done) else "linear"
    drawn = {}
    with quiet(), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Optuna cautions against any `target`, which a Pareto study needs.
        drawn["History"] = visualization.plot_optimization_history(shown, target_name=cost, **_target(study))
        drawn["History"].update_yaxes(type=scale)
        if len(done) >= _TRIALS_FOR_IMPORTANCE and len(done[0].params) > 1:
            drawn["Importance"] = visualization.plot_param_importances(shown, target_name=cost, **_target(study))
        if len(study.directions) == 2:
            drawn["Pareto front"] = visualization.plot_pareto_front(shown, target_names=[cost, "travel, full ranges"])
            drawn["Pareto front"].update_xaxes(type=scale).update_yaxes(type="log")
        if any(trial.intermediate_values for trial in done):
            drawn["Learning curves"] = visualization.plot_intermediate_values(shown)
            drawn["Learning curves"].update_xaxes(title="checkpoint").update_yaxes(title=cost, type=scale)
    return {heading: figure.update_layout(title=None) for heading, figure in drawn.items()}


def _target(study: optuna.Study) -> dict[str, Any]:
    return {"target": lambda trial: trial.values[0]} if len(study.directions) == 2 else {}


class _Uncopied(optuna.storages.InMemoryStorage):
    """Each plot would spend most of its time on deep copies of trials that it only reads."""

    def get_all_trials(self, study_id: int, deepcopy: bool = True, states: Any = None) -> list[FrozenTrial]:
        return super().get_all_trials(study_id, False, states)


def _sound_copy(study: optuna.Study) -> optuna.Study:
    """The study in memory, with a diverged trial marked as failed so that the others keep their numbers."""

    def escaped(by_name: dict[str, Any]) -> dict[str, Any]:
        return {html.escape(name): each for name, each in by_name.items()}

    with quiet():
        shown = optuna.create_study(directions=study.directions, storage=_Uncopied())
    for trial in map(copy.copy, study.get_trials(deepcopy=False)):
        if trial.state not in FINISHED or trial.user_attrs.get("measures", trial.user_attrs).get("error"):
            shown.add_trial(optuna.trial.create_trial(state=TrialState.FAIL))
            continue
        trial.params, trial.distributions, trial.user_attrs = escaped(trial.params), escaped(trial.distributions), {}
        shown.add_trial(trial)
    return shown
