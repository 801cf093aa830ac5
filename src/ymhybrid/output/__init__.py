"""What a run leaves behind: its history, pictures, ParaView series and checkpoints."""
