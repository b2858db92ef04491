"""An engineer's jobs, which join files or stored runs to analysis and golden windows."""
