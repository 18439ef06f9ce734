@id("vrl-baseline")
@reason("no rule objects to the answer")
permit (principal, action, resource);

@id("vrl-block")
@reason("the answer failed verification")
forbid (principal, action, resource)
when { context.claims.vrl_verdict == "BLOCK" };

@id("vrl-flag")
@decision("warn")
@reason("the answer is doubtful, or was not fully verified")
forbid (principal, action, resource)
when { context.claims.vrl_verdict == "FLAG" };
