// An allow-list of tools, for the MCP gateway and for the tool calls in a model's replies. Sort your
// own tools into the groups in entities.json. Use it beside the default or the strict bundle.

@id("tools-baseline")
@reason("no rule objects")
permit (principal, action, resource);

@id("tools-listed-only")
@reason("the tool is not on the list")
@controls("OWASP-LLM06")
forbid (principal, action == Action::"call_tool", resource)
unless { resource in [Group::"reads", Group::"writes", Group::"irreversible"] };

@id("tools-flag-writes")
@decision("warn")
@reason("the tool changes something")
forbid (principal, action == Action::"call_tool", resource in Group::"writes")
when { context.phase == "request" };

@id("tools-ask-first")
@decision("escalate")
@reason("the action cannot be undone")
@condition("an owner approves this exact call")
@controls("OWASP-LLM06")
forbid (principal, action == Action::"call_tool", resource in Group::"irreversible")
when { context.phase == "request" };

// This reads the path as text. The tool itself must still refuse links that lead elsewhere.
@id("tools-stay-in-workspace")
@reason("the path leaves the workspace")
forbid (principal, action == Action::"call_tool", resource)
when { context.arguments has path }
unless { context.arguments.path like "/workspace/*" && !(context.arguments.path like "*..*") };

@id("tools-https-only")
@reason("the address is not HTTPS")
forbid (principal, action == Action::"call_tool", resource)
when { context.arguments has url }
unless { context.arguments.url like "https://*" };
