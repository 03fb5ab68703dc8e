// The page for a 404 or a failure. The API has its own, in JSON.

when error.status == 404 do
  lib.page("error", {status: 404, title: "Page not found", advice: "It may have been moved or deleted."})
else
  lib.page("error", {status: error.status, title: "Something went wrong", advice: "Please try again in a moment."})
end
