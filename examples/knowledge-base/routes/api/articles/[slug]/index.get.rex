article
