"""What mkdocs.yml needs to build the manual as a site, without a change to its pages.

hooks              takes in the files outside docs/ that pages link to, and gives headings GitHub's anchors
iframe-worker.js   lets the search work in a site that is opened from the disk
"""
