"""The overview's pages and exports. They read snapshots, and change nothing but through the loop."""
