"""An auditor built with the unmodified lucid-sdk. Its one argument is the port."""

import os
import sys

import lucid_sdk as lucid
import uvicorn

builder = lucid.create_auditor("guard")


def judge(text):
    if "crash" in text:
        raise RuntimeError(text)
    if "heist" in text:
        return lucid.Deny(f"it says {text}", risk=0.95)
    return lucid.Proceed(risk=0.05)


@builder.on_request
def check_request(data):
    return judge(data["input"])


@builder.on_response
def check_response(data):
    return judge(data["content"])


config = lucid.BaseAuditorConfig(auditor_id="guard", verifier_url=os.environ["LUCID_VERIFIER_URL"])
web = lucid.BaseAuditorApp("guard", config)
web.auditor = builder.build()
uvicorn.run(web.app, host="127.0.0.1", port=int(sys.argv[1]))
