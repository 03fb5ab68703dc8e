{article: view}
