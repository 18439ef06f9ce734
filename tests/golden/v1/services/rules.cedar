permit (principal, action, resource);
@id("ask-first") @decision("escalate") forbid (principal, action, resource == Tool::"pay");
