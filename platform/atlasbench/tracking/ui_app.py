"""MLflow's server as `atlasbench ui` runs it: the same, with one script in its first page."""

from pathlib import Path
from typing import Any

# MLflow applies a saved view only if the address has no sorting or filter, and then writes those
# into the address, so a reload or Back would lose its columns. And it opens in its GenAI mode.
_SCRIPT = """<script>
localStorage["mlflow.workflowType_v1"] ??= '"machine_learning"';
function keepView() {
  const [page, query] = location.hash.split("?");
  const view = new URLSearchParams(query).get("viewStateShareKey");
  const kept = new URLSearchParams({workflowType: "machine_learning", viewStateShareKey: view});
  if (view) history.replaceState(history.state, "", `${page}?${kept}`);
}
addEventListener("popstate", keepView);
keepView();
</script>"""


def app() -> Any:
    from mlflow.server import app as pages
    from mlflow.server import fastapi_app

    first = Path(str(pages.static_folder), "index.html").read_text("utf-8")
    pages.view_functions["serve"] = lambda: first.replace("</head>", f"{_SCRIPT}</head>")
    return fastapi_app.app
