"""`fbc list`."""

from typing import Any

from fbc_cli.options import Json, Tasks
from fbc_cli.output import print_json, print_table, print_text, results_only


def command(names: Tasks = None, json: Json = False) -> None:
    """Show the plants, and the tasks with their signals and controllers.

    Example: fbc list --json
    """
    import baselines
    from fbc_envs.registry import PLANTS, make_plant, make_task, named_ids, task_ids

    def named(signals: Any) -> list[dict[str, str]]:
        return [{"name": each.name, "unit": each.unit} for each in signals]

    with results_only():
        chosen = [make_task(task_id) for task_id in (named_ids(names) if names else task_ids())]
    shown = {plant.name: plant for plant in ([] if names else map(make_plant, PLANTS))}
    shown |= {each.plant.name: each.plant for each in chosen if each.plant.name not in shown}
    plants: list[dict[str, Any]] = [
        {
            "name": plant.name,
            "title": plant.title,
            "source": plant.source,
            "inputs": named(plant.inputs),
            "outputs": named(plant.outputs),
            "parameters": vars(plant.parameters),
        }
        for plant in shown.values()
    ]
    tasks: list[dict[str, Any]] = [
        {
            "id": task.id,
            "summary": task.summary,
            "plant": task.plant.name,
            "source": task.plant.source,
            "period": task.period,
            "steps": task.steps,
            "cost": task.cost_name,
            "actions": named(task.actions),
            "observations": named(task.observations),
            "scenarios": task.scenarios,
            "reference": task.reference,
            "controllers": baselines.controllers(task),
        }
        for task in chosen
    ]
    if json:
        print_json({"tasks": tasks, "plants": plants})
        return
    print_table(["plant", "what", "source"], [[each["name"], each["title"], each["source"]] for each in plants], 3)
    for task in tasks:
        facts = {
            "plant": f"{task['plant']}; {task['steps']} steps of {task['period']:g} s; cost {task['cost']}",
            **{key: ", ".join(each["name"] for each in task[key]) for key in ("actions", "observations")},
            "scenarios": ", ".join(task["scenarios"]) or "none",
            "controllers": f"{', '.join(task['controllers'])} (reference: {task['reference']})",
        }
        print()
        print_text(f"{task['id']}: {task['summary']}")
        for name, fact in facts.items():
            print_text(fact, lead=f"  {name:<14}")
