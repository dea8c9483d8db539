"""An observation's path: `batch_driver` calls `dispatch`, which calls `update`, which writes `output`."""
