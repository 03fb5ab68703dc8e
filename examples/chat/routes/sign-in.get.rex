lib.page("door", {})
