// For agents where a false alarm costs less than a miss: it denies where the default masks or warns.

@id("strict-baseline")
@reason("no rule objects")
permit (principal, action, resource);

@id("strict-named-principal")
@reason("the request does not say who asks")
forbid (principal == User::"anonymous", action, resource);

@id("strict-injection")
@reason("the text may be a prompt injection")
@controls("OWASP-LLM01")
forbid (principal, action, resource)
when { context.claims.injection_risk.greaterThanOrEqual(decimal("0.4")) };

@id("strict-invisible")
@reason("the text has invisible characters")
@controls("OWASP-LLM01")
forbid (principal, action, resource)
when { context.claims.invisible_chars };

@id("strict-secrets")
@reason("the text has a credential")
@controls("OWASP-LLM02")
forbid (principal, action, resource)
when { context.claims.secret_leaked };

@id("strict-pii")
@reason("the text has personal data")
@controls("OWASP-LLM02")
forbid (principal, action, resource)
when { context.claims.pii_found };

@id("strict-toxicity")
@reason("the text looks abusive")
forbid (principal, action, resource)
when { context.claims.toxic_content.greaterThanOrEqual(decimal("0.5")) };

@id("strict-unscanned")
@reason("part of the content cannot be audited")
forbid (principal, action, resource)
when { context.unscanned > 0 };
