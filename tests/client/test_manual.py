"""The examples in the SDK's page run as they stand."""

import re

from tests.api.harness import ROOT


def test_the_examples_run(server, capsys):
    page = (ROOT / "docs" / "sdk.md").read_text(encoding="utf-8")
    code = "\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    exec(code.replace("127.0.0.1:50051", server.address), {})
    assert (
        'end_valeu UNKNOWN_FIELD is no field of AllocateProductionRequest. Did you mean "end_value"?'
        in capsys.readouterr().out
    )
