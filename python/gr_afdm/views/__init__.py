"""Qt widgets that show a link. They need PyQt5 and pyqtgraph, but not GNU Radio."""
