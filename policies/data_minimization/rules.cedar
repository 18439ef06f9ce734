// Passes on as little personal data as it can find. A starting point, not legal compliance.
// Add PERSON and ADDRESS to the `pii` auditor's `kinds` to mask those too.

@id("minimise-baseline")
@reason("no rule objects")
permit (principal, action, resource);

@id("minimise-pii")
@decision("redact")
@reason("personal data is masked")
@controls("GDPR-Art.5(1)(c)")
forbid (principal, action, resource)
when { context.claims.pii_found };

@id("minimise-credentials")
@decision("redact")
@reason("credentials are masked")
forbid (principal, action, resource)
when { context.claims.secret_leaked };

@id("minimise-profiles")
@reason("contact details together with an account or identification number make a profile")
@controls("GDPR-Art.5(1)(c)")
forbid (principal, action, resource)
when {
    context.claims.pii_types.containsAny(["EMAIL", "PHONE", "ADDRESS"]) &&
    context.claims.pii_types.containsAny(["CREDIT_CARD", "IBAN", "SSN", "NATIONAL_ID", "PASSPORT"])
};

@id("minimise-unscanned")
@decision("warn")
@reason("part of the content cannot be searched for personal data")
@condition("check attachments by other means")
forbid (principal, action, resource)
when { context.unscanned > 0 };
