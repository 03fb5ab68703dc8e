lib.page("door", {joining: true})
