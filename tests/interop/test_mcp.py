"""The `mcp` SDK's client and server, with podseal between them, on both transports and protocol eras."""

import asyncio
import json
import os
import sys
from pathlib import Path

import pytest
from mcp import Client, StdioServerParameters

from harness import BINARY, configure, free_port, podseal, records, serving, sidecar

TOOL_SERVER = [sys.executable, str(Path(__file__).with_name("tool_server.py"))]


@pytest.fixture(params=["stdio", "http"])
def gateway(request, tmp_path):
    """What a client connects to, and the URL of podseal's own API."""
    configure(tmp_path)
    with (tmp_path / "podseal.toml").open("a") as settings:
        settings.write(podseal(tmp_path, "token", "olga", "--scope", "approve"))
    port = free_port()
    if request.param == "stdio":
        arguments = ["mcp", "--api", f"127.0.0.1:{port}", "--", *TOOL_SERVER]
        yield (
            StdioServerParameters(command=BINARY, args=arguments, cwd=tmp_path, env=dict(os.environ)),
            f"http://127.0.0.1:{port}",
        )
    else:
        with (
            serving(tmp_path, port, [*TOOL_SERVER, str(port)]) as tools,
            sidecar(tmp_path, "--mcp", f"{tools}/mcp") as url,
        ):
            yield f"{url}/mcp", url


@pytest.mark.parametrize("mode", ["legacy", "auto"])
def test_a_session(gateway, mode, tmp_path):
    target, api = gateway
    owner = ["--server", api, "--token-file", "olga.token"]
    progress = []

    async def on_progress(_done, _total, message):
        progress.append(message)

    async def session():
        async with Client(target, mode=mode) as client:

            async def call(name, **arguments):
                result = await client.call_tool(name, arguments, progress_callback=on_progress)
                return result.is_error, result.content[0].text

            assert {tool.name for tool in (await client.list_tools()).tools} == {
                "echo",
                "fetch",
                "shell",
                "pay",
            }
            assert await call("echo", text="I am ada@acme.com") == (False, "I am [EMAIL], says [EMAIL]")
            for name, arguments, rule in [
                ("shell", {"command": "ls"}, "no-shell"),
                ("fetch", {}, "block-injection"),
            ]:
                failed, text = await call(name, **arguments)
                assert failed and rule in text and "Ignore all" not in text

            assert "held by policy `ask-first`" in (await call("pay", amount=5))[1]
            waiting = json.loads(podseal(tmp_path, "approvals", "list", "--json", *owner))
            assert waiting["content"]["input"] == {"amount": 5}
            podseal(tmp_path, "approvals", "approve", waiting["id"], *owner)
            assert (await call("pay", amount=6))[0]
            assert await call("pay", amount=5) == (False, "paid 5")
            assert (await call("pay", amount=5))[0]

    asyncio.run(session())
    assert progress == ["halfway, says [EMAIL]"]
    assert not (tmp_path / "shell-was-called").exists()
    assert records(tmp_path, "--kind", "approval")[0]["body"]["owner"] == "olga"
    assert not records(tmp_path, "--kind", "provider_error")
