permit (principal, action, resource);

@id("mask") @decision("redact")
forbid (principal, action, resource) when { context.claims.pii_found };

@id("ask-first") @decision("escalate")
forbid (principal, action, resource in Group::"payments") when { context.arguments has amount && context.arguments.amount > 100 };
