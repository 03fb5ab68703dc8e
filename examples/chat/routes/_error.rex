lib.page("error", {title: error.status == 404 and "There is nothing here" or "Something went wrong"})
