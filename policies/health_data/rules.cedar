// A starter for agents that touch health records. It finds identifiers, not diagnoses, and neither
// de-identifies data nor makes anyone compliant. Put your staff in Group::"clinicians" and your record
// systems in Group::"health-records", in an entities file of your own.

@id("health-baseline")
@reason("no rule objects")
permit (principal, action, resource);

@id("health-clinicians-only")
@reason("only clinicians may reach health records")
@controls("HIPAA-164.312(a)(1)")
forbid (principal, action, resource in Group::"health-records")
unless { principal in Group::"clinicians" || context.metadata has emergency && context.metadata.emergency };

@id("health-break-glass")
@decision("escalate")
@reason("emergency access needs an owner's approval")
@condition("review the access afterwards")
@controls("HIPAA-164.312(a)(2)(ii)")
forbid (principal, action, resource in Group::"health-records")
when { context.metadata has emergency && context.metadata.emergency }
unless { principal in Group::"clinicians" };

@id("health-minimum-necessary")
@decision("redact")
@reason("identifiers are masked outside treatment")
@controls("HIPAA-164.502(b)")
forbid (principal, action, resource)
when { context.claims.pii_found }
unless { principal in Group::"clinicians" && context.metadata has purpose && context.metadata.purpose == "treatment" };

@id("health-unscanned")
@reason("images and files may identify a patient, and cannot be audited")
forbid (principal, action, resource)
when { context.unscanned > 0 }
unless { principal in Group::"clinicians" };
