@id("mask-secrets")
@decision("redact")
@reason("credentials are masked")
forbid (principal, action, resource)
when { context.claims.secret_leaked };
