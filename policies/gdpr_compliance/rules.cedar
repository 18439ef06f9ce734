// A starting point for handling personal data under the GDPR. It does not make anyone compliant: the
// control ids say which article a rule is meant to support. The basis and the region are declared by
// the caller, not proven.

@id("gdpr-baseline")
@reason("no rule objects")
permit (principal, action, resource);

@id("gdpr-lawful-basis")
@decision("redact")
@reason("personal data is masked, as no lawful basis is declared")
@controls("GDPR-Art.6")
forbid (principal, action, resource)
when { context.claims.pii_found }
unless {
    context.metadata has lawful_basis &&
    ["consent", "contract", "legal_obligation", "vital_interests", "public_task", "legitimate_interests"]
        .contains(context.metadata.lawful_basis)
};

@id("gdpr-purpose")
@decision("warn")
@reason("personal data is used with no stated purpose")
@condition("state the purpose in the record of processing")
@controls("GDPR-Art.5(1)(b), GDPR-Art.30")
forbid (principal, action, resource)
when { context.claims.pii_found && context.metadata has lawful_basis }
unless { context.metadata has purpose };

@id("gdpr-national-ids")
@decision("redact")
@redact("SSN, NATIONAL_ID, TAX_ID, PASSPORT, ID_CARD, DRIVER_LICENSE")
@reason("identification numbers are always masked")
@controls("GDPR-Art.87")
forbid (principal, action, resource)
when {
    context.claims.pii_types.containsAny(["SSN", "NATIONAL_ID", "TAX_ID", "PASSPORT", "ID_CARD", "DRIVER_LICENSE"])
};

// This needs the `sovereignty` auditor, with `allowed_jurisdictions`. Without it, loading warns.
@id("gdpr-transfers")
@reason("personal data may not leave the allowed jurisdictions")
@controls("GDPR-Art.44")
forbid (principal, action, resource)
when { context.claims.pii_found && context.claims has region_allowed && !context.claims.region_allowed };

@id("gdpr-credentials")
@decision("redact")
@reason("credentials are masked")
@controls("GDPR-Art.32")
forbid (principal, action, resource)
when { context.claims.secret_leaked };
