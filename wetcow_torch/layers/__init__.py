"""Recurrent layers shaped like ``nn.GRU``. Import them from ``wetcow_torch``."""
