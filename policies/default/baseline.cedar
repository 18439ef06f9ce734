@id("baseline")
@reason("no rule objects")
permit (principal, action, resource);
